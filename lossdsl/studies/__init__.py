"""One model over many scenarios: reading them, sharing them among workers, and storing the results."""
