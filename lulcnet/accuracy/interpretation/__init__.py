"""Independent interpretation: the offline page on which samples are labelled, and the interpreters' agreement."""
