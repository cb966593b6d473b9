"""Results for people: text, plots and the report page. Only this package knows matplotlib."""
