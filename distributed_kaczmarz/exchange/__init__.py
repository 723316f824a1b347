"""Results folders among co-authors and referees: `merge` joins some, and `archive` packs one to send."""
