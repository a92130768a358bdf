robot: head
