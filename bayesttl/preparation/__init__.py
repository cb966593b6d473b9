"""What is checked and mended before any fit: the joints of files, the delays, and units."""
