"""What the gateway knows of one pack, and how each sample changes it. Nothing here reads a clock or a socket."""
