# For the raw maps of one theme. It treats both directions of time alike, so it makes no trend of its own.
# It weighs the probabilities beside the maps, and the clear observations of features=, where it has them.
- hidden_markov: {end_pixels: 11}
