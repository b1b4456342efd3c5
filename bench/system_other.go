//go:build !linux

package main

import (
	"errors"
	"net"
)

const dontWait = 0

var errNotLinux = errors.New("the benchmark needs Linux")

func pinSelf() ([]int, error) { return nil, errNotLinux }

func segmentWrites(*net.UDPConn, int) error { return errNotLinux }
