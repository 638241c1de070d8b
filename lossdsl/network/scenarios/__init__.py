"""Tables whose rows change a network: the scenarios of a study, and the periods of a horizon."""
