"""The Ops of studies in which animals live at places: at many sites, or in a habitat."""
