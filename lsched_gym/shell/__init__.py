"""The Gymnasium shell around a model: episodes, seeds, autoreset, copying and specs."""
