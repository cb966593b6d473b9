"""Labels, the table of terms and the wavefront: physics with no input or output."""
