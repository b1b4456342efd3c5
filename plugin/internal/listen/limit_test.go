package listen

import (
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestConnectionsPastALimitAreClosed(t *testing.T) {
	for name, limits := range map[string][2]int{"in all": {2, 9}, "of one network": {9, 2}} {
		t.Run(name, func(t *testing.T) {
			plain, err := net.Listen("tcp", "127.0.0.1:0")
			testenv.Must(t, err)
			var turnedAway atomic.Int32
			listener := Limit(plain, limits[0], limits[1], func() { turnedAway.Add(1) })
			defer listener.Close()
			accepted := make(chan net.Conn, 9)
			go func() {
				for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
					accepted <- conn
				}
			}()
			dial := func() net.Conn {
				conn, err := net.Dial("tcp", plain.Addr().String())
				testenv.Must(t, err)
				t.Cleanup(func() { conn.Close() })
				testenv.Must(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
				return conn
			}
			wantClosed := func() {
				if _, err := dial().Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
					t.Fatalf("a third connection got %v, want its end", err)
				}
			}
			dial()
			dial()
			first, second := <-accepted, <-accepted
			defer second.Close()
			wantClosed()

			// Closing twice frees one place, and not two.
			first.Close()
			first.Close()
			dial()
			third := <-accepted
			defer third.Close()
			wantClosed()
			if got := turnedAway.Load(); got != 2 {
				t.Errorf("%d connections are counted as turned away, want 2", got)
			}
		})
	}
}
