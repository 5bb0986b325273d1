"""TensorFlow with two logical CPUs. They must be set up before it runs anything, and so as tests are collected."""

from keras_rvae.backend import tf

tf.config.set_logical_device_configuration(
    tf.config.list_physical_devices("CPU")[0], [tf.config.LogicalDeviceConfiguration()] * 2
)
