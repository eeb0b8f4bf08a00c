"""What serves only the files, pickles and studies of earlier releases."""
