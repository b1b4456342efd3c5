package main

import (
	"errors"
	"net"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

const dontWait = unix.MSG_DONTWAIT

// pinSelf moves this process to the last core that it may use, and returns all that it may use.
func pinSelf() (cpus []int, err error) {
	var allowed, own unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return nil, err
	}
	for cpu := 0; len(cpus) < allowed.Count(); cpu++ {
		if allowed.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	if len(cpus) < 2 {
		return nil, errors.New("the benchmark needs two cores")
	}
	own.Set(cpus[len(cpus)-1])
	for range 2 { // a thread may start during the first pass
		threads, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return nil, err
		}
		for _, thread := range threads {
			id, _ := strconv.Atoi(thread.Name())
			if err := unix.SchedSetaffinity(id, &own); err != nil && !errors.Is(err, unix.ESRCH) {
				return nil, err
			}
		}
	}
	return cpus, nil
}

// segmentWrites has the kernel cut each write into datagrams of size octets.
func segmentWrites(conn *net.UDPConn, size int) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var setErr error
	err = raw.Control(func(fd uintptr) { setErr = unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, size) })
	return errors.Join(err, setErr)
}
