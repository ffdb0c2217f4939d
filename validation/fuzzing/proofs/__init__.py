"""The parts of the target `certificates`. Its seeds are in `seeds/`, and among the stored ones of the tests."""
