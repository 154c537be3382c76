"""From a file's bytes to a panel: containers, layout, labels and quantities."""
