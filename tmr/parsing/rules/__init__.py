"""Rules in all the forms that users write them in."""
