"""The types that the plugin takes, with the names and the file layouts that q2-types gives them."""
