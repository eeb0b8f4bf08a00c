"""One class for each kind of target. The rest of a model asks it, whatever the kind is."""
