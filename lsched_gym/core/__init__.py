"""What a model must give, and Gymnasium's side of it: episodes, seeds, copying and specs."""
