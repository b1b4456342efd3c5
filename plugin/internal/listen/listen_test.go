package listen

import "testing"

func TestAListenerLastsWhileAnyInstanceHasIt(t *testing.T) {
	var pool Pool[string, int]
	opened := 0
	acquire := func() int {
		listener, _ := pool.Acquire("a", func() (int, error) { opened++; return opened, nil })
		return listener
	}
	first, second := acquire(), acquire()
	if first != 1 || second != 1 || pool.Release("a") || !pool.Release("a") || acquire() != 2 {
		t.Errorf("it was opened %d times, or released too early or too late", opened)
	}
}
