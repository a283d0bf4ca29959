"""What is known of the medium."""
