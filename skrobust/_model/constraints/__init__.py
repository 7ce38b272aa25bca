"""What may or must happen to rows and centres, besides each row joining its nearest centre."""
