//go:build !linux

package bind

import "errors"

const canBindEarly = false

func allowEarly(uintptr) error { return errors.ErrUnsupported }
