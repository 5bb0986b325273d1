import sys

from keras_rvae.cli import main

if __name__ == "__main__":
    sys.exit(main())
