"""From what an instrument records to fields in the library's conventions."""
