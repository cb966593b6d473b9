"""What is checked and mended before any fit: the joints of files, and ranging biases."""
