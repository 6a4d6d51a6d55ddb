"""What a contract has besides its price and Greeks: chances, a stopping time, a bond's yields."""
