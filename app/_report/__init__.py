"""What people read: pages, and the text that commands print."""
