"""The parts that give each word, sparse column or new category a Bayes tree of one level."""
