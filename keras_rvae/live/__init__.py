"""The guide in NumPy, and enhancement chunk by chunk. Nothing here imports TensorFlow."""
