package test

import (
	"runtime"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/dialtree/dialtree/internal/testenv"
)

// fastpathWithout makes one system call fail in the programs that the test starts from now on.
// The filter is on the test's own thread, which ends with it. The end of a thread sends the parent-death
// signal to every server that any test has started from it, so the caller needs a process of its own.
func fastpathWithout(t *testing.T, call uint32) {
	runtime.LockOSThread() //nolint:forbidigo // No other test runs in this process.
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}, // The call's number comes first.
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: call, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(unix.ENOSYS)},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	testenv.Must(t, unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	_, _, errno := unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER,
		uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		t.Skipf("system calls cannot be filtered here: %v", errno)
	}
}

func TestFastpathFallsBackWhereTheKernelLacksACall(t *testing.T) {
	t.Parallel()
	if !testenv.InNamespace(t) {
		return
	}
	for name, call := range map[string]uint32{"recvmmsg": unix.SYS_RECVMMSG, "sendmmsg": unix.SYS_SENDMMSG} {
		t.Run(name, func(t *testing.T) {
			fastpathWithout(t, call)
			s := testenv.Start(t, testenv.Block("test", dnsPrometheus, dnsEnum()), fastpathFiles)
			s.WaitLog("the plugin chain serves", name)
			if share := fastpathShare(s, s.Client); share != 0 {
				t.Errorf("the fast path answers %v of the queries", share)
			}
			demanding := testenv.New(t, testenv.Block("test", dnsEnum("fastpath")), fastpathFiles)
			if log := demanding.StartRefused(); !strings.Contains(log, name) {
				t.Errorf("the refusal does not name the call: %s", log)
			}
		})
	}
}
