package platform

import (
	"net/netip"
	"testing"
	"time"
)

var ownMAC, rivalMAC = [6]byte{2, 0, 0, 0, 0, 1}, [6]byte{2, 0, 0, 0, 0, 2}

func TestClaimProbesThenAnnounces(t *testing.T) {
	start := time.Now()
	c := newClaim(start, ownMAC)
	if !netip.MustParsePrefix("169.254.0.0/16").Contains(c.candidate) || newClaim(start, ownMAC).candidate != c.candidate {
		t.Fatalf("candidate %v is out of range or not repeatable", c.candidate)
	}
	for i := range probeNum + announceNum {
		now := c.deadline
		p := c.advance(now)
		announcing := i >= probeNum
		if (p.SenderIP == p.TargetIP) != announcing || c.held().IsValid() != announcing {
			t.Errorf("packet %d is %+v, with %v held", i, p, c.held())
		}
		if took := now.Sub(start); i == probeNum && (took < 4*time.Second || took > 7*time.Second) {
			t.Errorf("the claim took %v; want 4 to 7 s", took)
		}
	}
	if !c.deadline.IsZero() {
		t.Error("a held address still has a timer")
	}
}

func TestClaimYieldsWhileProbing(t *testing.T) {
	now := time.Now()
	c := newClaim(now, ownMAC)
	first := c.candidate
	c.receive(now, c.request())
	if c.candidate != first {
		t.Fatal("its own probe counted as a conflict")
	}
	for i := range maxConflicts + 1 {
		before := c.candidate
		rival := arpPacket{SenderMAC: rivalMAC, TargetIP: before.As4()}
		if i%2 == 0 {
			rival = arpPacket{SenderMAC: rivalMAC, SenderIP: before.As4()}
		}
		if c.receive(now, rival) || c.candidate == before {
			t.Fatalf("conflict %d did not change the candidate", i)
		}
	}
	if wait := c.deadline.Sub(now); wait != rateLimitInterval {
		t.Errorf("after many conflicts it waits %v", wait)
	}
}

func TestClaimDefendsOnce(t *testing.T) {
	now := time.Now()
	c := newClaim(now, ownMAC)
	for !c.deadline.IsZero() {
		c.advance(c.deadline)
	}
	rival := arpPacket{SenderMAC: rivalMAC, SenderIP: c.held().As4()}
	if !c.receive(now, rival) || !c.receive(now.Add(11*time.Second), rival) {
		t.Fatal("an isolated conflict was not defended")
	}
	if c.receive(now.Add(12*time.Second), rival) || c.held().IsValid() {
		t.Error("a second conflict within DEFEND_INTERVAL did not give the address up")
	}
}
