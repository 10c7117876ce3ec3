"""Why rules clash."""
