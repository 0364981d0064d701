"""The files that labs save, each as blocks of columns."""
