"""The mechanics. Nothing here touches a file."""
