"""What a study is: its settings, data, places and units. Nothing here touches a file."""
