package harness

import (
	"io"
	"net"
	"time"
)

// slowLink is a proxy that delays what its caller sends, and not the answers, as `localnet --slow` does.
type slowLink struct {
	net.Listener
}

type parcel struct {
	bytes []byte
	due   time.Time
}

func newSlowLink(target string, delay time.Duration) *slowLink {
	link := &slowLink{Must(net.Listen("tcp", "127.0.0.1:0"))}
	go func() {
		for {
			caller, err := link.Accept()
			if err != nil {
				return
			}
			go relay(caller, target, delay)
		}
	}()
	return link
}

func relay(caller net.Conn, target string, delay time.Duration) {
	defer caller.Close()
	callee, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	defer callee.Close()
	go func() { _, _ = io.Copy(caller, callee) }()
	parcels := make(chan parcel, 4096)
	go func() {
		defer close(parcels)
		buffer := make([]byte, 64<<10)
		for {
			count, err := caller.Read(buffer)
			if err != nil {
				return
			}
			parcels <- parcel{append([]byte(nil), buffer[:count]...), time.Now().Add(delay)}
		}
	}()
	for parcel := range parcels {
		time.Sleep(time.Until(parcel.due))
		if _, err := callee.Write(parcel.bytes); err != nil {
			caller.Close()
		}
	}
}
