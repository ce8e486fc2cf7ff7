"""The problem: operators, input states, circuit families and their QS circuits."""
