package platform

import (
	"context"
	"errors"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// sinceBoot reads the clock that counts suspend.
func sinceBoot(fallback time.Duration) time.Duration {
	var now unix.Timespec
	// It is read for every datagram, and a raw call spares waking the runtime's monitor thread.
	_, _, errno := unix.RawSyscall(unix.SYS_CLOCK_GETTIME, unix.CLOCK_BOOTTIME, uintptr(unsafe.Pointer(&now)), 0)
	if errno != 0 {
		return fallback
	}
	return time.Duration(now.Nano())
}

// watchJumps reads a timer that never expires. The kernel cancels such reads
// when the wall clock is set, and on resume (timerfd_create(2); timerfd_resume).
// Without it a jump is still noticed, at the agent's next deadline.
func watchJumps(ctx context.Context, jumps chan<- struct{}) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_REALTIME, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return
	}
	timer := os.NewFile(uintptr(fd), "timerfd")
	context.AfterFunc(ctx, func() { _ = timer.Close() })
	// A zero expiry leaves the timer disarmed, but still subject to cancelling.
	err = unix.TimerfdSettime(fd, unix.TFD_TIMER_ABSTIME|unix.TFD_TIMER_CANCEL_ON_SET, &unix.ItimerSpec{}, nil)
	if err != nil {
		return
	}
	go func() {
		for {
			if _, err := timer.Read(make([]byte, 8)); !errors.Is(err, unix.ECANCELED) {
				return
			}
			signal(jumps)
		}
	}()
}
