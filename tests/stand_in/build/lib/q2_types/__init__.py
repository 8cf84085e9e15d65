"""The type `DistanceMatrix`, with the names and the file layout that q2-types gives it."""
