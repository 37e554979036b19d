"""The JSON messages of Elexon's Data Integration Platform (DIP), version 2.1.0."""
