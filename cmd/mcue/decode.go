package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/base/textfile"
	"github.com/mcue/mcue/internal/control/display"
	"github.com/mcue/mcue/internal/field/dissect"
	"github.com/mcue/mcue/prose"
)

func decodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "decode [FILE]",
		Short: "Decode messages from hex, or from a capture file",
		Long: `Decode messages from a pcap or pcapng file, or from hex: a message a line, or a dump with offsets. Without a
file it reads standard input. It exits 1 if a message in hex is bad, and says at which octet.

A capture may be of Ethernet, of "tcpdump -i any", or of Wi-Fi in monitor mode (radiotap or bare 802.11).
Encrypted Wi-Fi frames cannot be read, and are counted.`,
		Example: `  mcue decode --hex "11 0007 7369703a674078 0007 7369703a614078 0003 4f7267"
  mcue decode ops.pcapng --config device.yaml
  tcpdump -U -w - udp portrange 8809-8810 | mcue decode --key-file ops.key --group sip:ops@fire.example`,
		Args: cobra.MaximumNArgs(1),
	}
	out := withOutput(cmd)
	digits := cmd.Flags().String("hex", "", "one message, in hex")
	config := cmd.Flags().String("config", "", "open sealed frames with the keys in this device file or bundle")
	trust := withTrust(cmd)
	keyFile := cmd.Flags().String("key-file", "", "open sealed frames with the key in this file")
	group := cmd.Flags().String("group", "", "the ID of that key's group")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		groups, err := keysFor(*config, trust, *keyFile, announce.GroupID(*group))
		if err != nil {
			return err
		}
		dissector, err := dissectorOf(groups)
		if err != nil {
			return err
		}
		name, input := "the input", cmd.InOrStdin()
		switch {
		case cmd.Flags().Changed("hex") && len(args) > 0:
			return usageErrorf("give either a file or --hex")
		case dissect.IsDump(*digits):
			input = strings.NewReader(*digits)
		case cmd.Flags().Changed("hex"):
			return decodeHex(out, dissector, *digits)
		case len(args) > 0 && args[0] != "-":
			file, err := os.Open(args[0])
			if err != nil {
				return exitError{exitUsage, err}
			}
			defer file.Close()
			name, input = args[0], file
		case term.IsTerminal(int(os.Stdin.Fd())):
			out.stderr().Linef(display.Quiet, "Paste hex, a message a line; Ctrl-D ends it.")
		}
		signal.Reset(os.Interrupt, syscall.SIGTERM) // Nothing else would end a read that waits.
		summary, err := dissector.Read(input, func(e dissect.Entry) error { return show(out, e, e.Print) })
		return concludeDecode(out, name, summary, err)
	}
	return cmd
}

func decodeHex(out *output, dissector *dissect.Dissector, digits string) error {
	data, err := dissect.ParseHex(digits)
	if err != nil {
		return usageErrorf("--hex: %w", err)
	}
	var failure error
	for _, entry := range dissector.Messages(data) {
		if err := show(out, entry, entry.Print); err != nil {
			return err
		}
		if entry.Error != "" {
			failure = exitError{code: exitFailed}
		}
	}
	return failure
}

// concludeDecode says what the input held, and chooses the exit code.
func concludeDecode(out *output, name string, s dissect.Summary, err error) error {
	if s.Frames > 0 {
		summarizeCapture(out.stderr(), s)
	}
	badHex := s.Frames == 0 && s.Bad > 0
	noFrameRead := s.Frames > 0 && s.Unreadable+s.Encrypted+s.Corrupt == s.Frames && s.Messages == 0
	switch {
	case errors.As(err, new(dissect.HexError)):
		return usageErrorf("%s: %w", name, err)
	case err != nil:
		return fmt.Errorf("%s cannot be read past frame %d: %w", name, s.Frames, err)
	case s.CutShort:
		out.stderr().Linef(display.Caution, "The capture is cut short after frame %d.", s.Frames)
	case s.Frames == 0 && s.Messages == 0:
		out.stderr().Linef(display.Caution, "There is no message in %s.", name)
	case badHex || noFrameRead:
		return exitError{code: exitFailed}
	}
	return nil
}

// summarizeCapture counts the messages, and warns of each kind of frame in which one could be hidden.
func summarizeCapture(p *display.Printer, s dissect.Summary) {
	p.Linef(display.Quiet, "%s, with %s on UDP %d or %d, %d of them bad.",
		display.Count(s.Frames, "frame"), display.Count(s.Messages, "message"), announce.Port, announce.CompanionPort, s.Bad)
	if s.Records > 0 {
		p.Linef(display.Quiet, "That includes %s; a record usually doubles the next message on UDP %d.",
			display.Count(s.Records, "record"), announce.Port)
	}
	if s.Unreadable > 0 {
		p.Linef(display.Caution, "%s of an unknown kind, or cut short; an alert may be among them. "+
			`"tcpdump -i any" makes a file that can be read.`, display.Count(s.Unreadable, "frame"))
	}
	if s.Encrypted > 0 {
		p.Linef(display.Caution, "%s cannot be read; an alert may be among them. Capture on a device that has joined the network, "+
			`with "tcpdump -i any" or "mcue monitor --out FILE".`, display.Count(s.Encrypted, "encrypted Wi-Fi frame"))
	}
	if s.Corrupt > 0 {
		p.Linef(display.Caution, "%s arrived damaged (bad FCS); an alert may be among them. Capture nearer to the sender.",
			display.Count(s.Corrupt, "Wi-Fi frame"))
	}
}

// keysFor returns the groups of a device, and one more for a key file.
func keysFor(config string, trust *trustFlag, keyFile string, group announce.GroupID) (groups []groupcfg.Group, err error) {
	if config == "" && trust.path != "" {
		return nil, usageErrorf("--trust checks the bundle that --config names, so give that too")
	}
	if config != "" {
		device, err := trust.loadDevice(config)
		if err != nil {
			return nil, err
		}
		groups = device.Groups
	}
	if keyFile == "" && group == "" {
		return groups, nil
	}
	if keyFile == "" || !strings.Contains(string(group), ":") {
		return nil, usageErrorf("--key-file and --group go together, and --group is the whole ID: a frame's key is derived from both")
	}
	var problems problem.List
	text, _ := textfile.Read(keyFile, "", problem.Place{File: keyFile}, &problems)
	key, err := prose.ParseKey(text)
	if err != nil {
		return nil, cmp.Or(problems.Err(), usageErrorf("%s: %w", keyFile, err))
	}
	return append(groups, groupcfg.Group{ID: group, Keys: []prose.Key{key}}), nil
}

// dissectorOf returns a dissector that opens the sealed frames of these groups.
func dissectorOf(groups []groupcfg.Group) (*dissect.Dissector, error) {
	dissector := new(dissect.Dissector)
	for _, g := range groups {
		if err := dissector.AddKeys(g.ID, g.Keys); err != nil {
			return nil, err
		}
	}
	return dissector, nil
}
