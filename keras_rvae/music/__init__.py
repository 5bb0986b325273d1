"""Tell music that plays alone, or with a singer, from speech over music and from noise."""
