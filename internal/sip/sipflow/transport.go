package sipflow

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/mcue/mcue/groupcfg"
)

// Dial opens a flow. It takes messages from that peer only, over UDP too.
func Dial(ctx context.Context, to groupcfg.Endpoint, tlsConfig *tls.Config, handler Handler) (*Flow, error) {
	dialer := &net.Dialer{KeepAlive: -1} // SIP has its own keep-alive, so TCP's is off.
	dial := dialer.DialContext
	network := "tcp"
	switch to.Transport {
	case groupcfg.TLS:
		dial = (&tls.Dialer{NetDialer: dialer, Config: tlsConfig}).DialContext
	case groupcfg.UDP:
		network = "udp"
	default:
	}
	conn, err := dial(ctx, network, to.HostPort)
	if err != nil {
		return nil, err
	}
	f := connFlow(to.Transport, conn, handler)
	read := f.readStream
	if to.Transport == groupcfg.UDP {
		read = f.readDatagrams
	}
	go func() { f.Close(read(conn)) }()
	return f, nil
}

// connFlow makes a flow of a connected socket. The caller starts its reader.
func connFlow(transport groupcfg.Transport, conn net.Conn, handler Handler) *Flow {
	write := func(data []byte) error {
		_ = conn.SetWriteDeadline(time.Now().Add(writePatience)) // If this fails, so does the write.
		_, err := conn.Write(data)
		return err
	}
	release := func() { _ = conn.Close() }
	f := newFlow(transport, conn.LocalAddr(), conn.RemoteAddr(), handler, write, release)
	f.secure, _ = conn.(*tls.Conn)
	return f
}

func (f *Flow) readDatagrams(conn net.Conn) error {
	buffer := make([]byte, MaxMessage)
	for {
		n, err := conn.Read(buffer)
		if err != nil {
			return err
		}
		f.receive(bytes.Clone(buffer[:n]))
	}
}

var (
	contentLength = regexp.MustCompile(`(?i)^(?:content-length|l)[ \t]*:[ \t]*(\d+)`)
	errTooLarge   = errors.New("a message is larger than the limit of 64 KiB")
)

// readStream cuts a stream into messages by their Content-Length, and returns why it ended.
func (f *Flow) readStream(conn net.Conn) error {
	reader := bufio.NewReader(conn)
	blankLines := 0
	for {
		head, length, err := readHead(reader)
		if errors.Is(err, io.EOF) {
			return errors.New("the peer closed the connection")
		}
		if err != nil {
			return err
		}
		if len(head) == 0 {
			// Two empty lines are a keep-alive, which one empty line answers (RFC 5626 3.5.1).
			blankLines++
			if blankLines%2 == 0 {
				f.transmit([]byte("\r\n"))
			}
			continue
		}
		blankLines = 0
		if length > MaxMessage-len(head) {
			return f.refuseTooLarge(head)
		}
		message := slices.Concat(head, make([]byte, length))
		if _, err := io.ReadFull(reader, message[len(head):]); err != nil {
			return err
		}
		f.receive(message)
	}
}

// readHead returns a message's start line and headers, and the length of its body; or nothing, for an empty line.
func readHead(reader *bufio.Reader) (head []byte, length int, err error) {
	lineStart := 0
	for len(head) <= MaxMessage {
		piece, err := reader.ReadSlice('\n')
		head = append(head, piece...)
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		if err != nil {
			return nil, 0, err
		}
		line := bytes.TrimRight(head[lineStart:], "\r\n")
		if len(line) == 0 && lineStart == 0 {
			return nil, 0, nil
		}
		if len(line) == 0 {
			return head, length, nil
		}
		if declared, ok := declaredLength(line); ok {
			length = declared
		}
		lineStart = len(head)
	}
	return nil, 0, errTooLarge
}

// declaredLength reads a line that is a Content-Length header. A length that is out of range reads as the largest int.
func declaredLength(line []byte) (length int, ok bool) {
	const lowerCase = 0x20
	if first := line[0] | lowerCase; first != 'c' && first != 'l' {
		return 0, false // This spares most lines the regular expression.
	}
	match := contentLength.FindSubmatch(line)
	if match == nil {
		return 0, false
	}
	length, _ = strconv.Atoi(string(match[1]))
	return length, true
}

// refuseTooLarge answers 513 before the connection is closed.
// The head is parsed without its Content-Length, since its body is never read.
func (f *Flow) refuseTooLarge(head []byte) error {
	var bare []byte
	for line := range bytes.Lines(head) {
		if !contentLength.Match(line) {
			bare = append(bare, line...)
		}
	}
	if request, _, _, _ := parse(bare); request != nil {
		_ = f.write((&Response{Status: 513, Reason: "Message Too Large: the limit is 64 KiB"}).serialise(request))
	}
	return errTooLarge
}
