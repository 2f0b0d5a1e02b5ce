"""What every model provides, and all that the code above the models may know of them."""
