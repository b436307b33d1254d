"""The probe for a working channel: steps at secret times, sized within the site's budgets."""
