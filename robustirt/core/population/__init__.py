"""Who answers: the distribution of ability, and the classes of careless persons."""
