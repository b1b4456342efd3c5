package udp

import (
	"errors"
	"net"
	"os"
	"runtime"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/dialtree/dialtree/internal/testenv"
)

// Any of Go's timers or usual system calls would wake the runtime's monitor, so this test has none of either.
func TestAFloodAfterSilenceLeavesOthersTheirTurn(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testenv.Must(t, err)
	conn, err := New(socket)
	testenv.Must(t, err)
	flooder, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	testenv.Must(t, err)
	defer unix.Close(flooder)
	port := socket.LocalAddr().(*net.UDPAddr).Port
	testenv.Must(t, unix.Connect(flooder, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: port}))
	var octet byte
	sendOne := func() {
		_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(flooder), uintptr(unsafe.Pointer(&octet)), 1)
	}
	ended := make(chan error)
	go func() {
		ended <- conn.Serve(1, func(_, _ []byte, _ *Peer) []byte {
			sendOne() // So the socket is never empty again.
			return nil
		})
	}()
	defer func() {
		_ = conn.Close()
		if err := <-ended; !errors.Is(err, net.ErrClosed) {
			t.Errorf("Serve ended with %v", err)
		}
	}()

	timer, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK)
	testenv.Must(t, err)
	ticks := os.NewFile(uintptr(timer), "timer")
	defer ticks.Close()
	raw, err := ticks.SyscallConn()
	testenv.Must(t, err)
	period := unix.NsecToTimespec(int64(50 * time.Millisecond))
	testenv.Must(t, unix.TimerfdSettime(timer, 0, &unix.ItimerSpec{Interval: period, Value: period}, nil))
	awaitTick := func() {
		var count uint64
		testenv.Must(t, raw.Read(func(fd uintptr) bool {
			_, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&count)), unsafe.Sizeof(count))
			return errno != unix.EAGAIN
		}))
	}
	awaitTick()
	sendOne()
	began := time.Now()
	awaitTick()
	// Left alone, the monitor sleeps for a minute.
	if waited := time.Since(began); waited > 30*time.Second {
		t.Errorf("the flood has kept another goroutine waiting for %v", waited)
	}
}

// Caddy makes a socket blocking when it copies the descriptor for the next server.
func TestABlockingSocketHoldsNoReplyBack(t *testing.T) {
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testenv.Must(t, err)
	conn, err := Wrap(socket)
	testenv.Must(t, err)
	copied, err := socket.File()
	testenv.Must(t, err)
	defer copied.Close()
	testenv.Must(t, unix.SetNonblock(int(copied.Fd()), false))
	go func() {
		_ = conn.Serve(1, func(buffer, request []byte, _ *Peer) []byte { return append(buffer, request...) })
	}()

	client, err := net.Dial("udp", socket.LocalAddr().String())
	testenv.Must(t, err)
	defer client.Close()
	_, err = client.Write([]byte("a"))
	testenv.Must(t, err)
	testenv.Must(t, client.SetReadDeadline(time.Now().Add(10*time.Second)))
	_, err = client.Read(make([]byte, 1))
	testenv.Must(t, err)
	testenv.Must(t, conn.Close()) // It would wait for a call that blocks, so it is not deferred.
}
