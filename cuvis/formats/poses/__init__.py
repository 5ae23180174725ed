"""Files of camera poses. Each reader turns its format's axes and pixel centres into OpenCV's."""
