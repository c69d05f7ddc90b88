"""The models of histories, of counts and of two lists, which are fitted one by one."""
