//go:build !linux && !darwin

package accepted

func freeSpace(string) (octets int64, known bool) { return 0, false }
