"""From Gram matrices to ln L. Nothing here sees a file."""
