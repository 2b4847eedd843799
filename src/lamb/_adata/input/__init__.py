"""From an AnnData and the user's options to checked, fitted blocks of cells."""
