package announce_test

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
)

func TestCallVectors(t *testing.T) {
	announcement := unhex(t, "02 1234 03 2710 006553f100 006553f100"+hexG+"0005 763d300d0a"+hexA+hexA)
	want := announce.Call{
		ID:         0x1234,
		Group:      "sip:g@x",
		Emergency:  true,
		Refresh:    10 * time.Second,
		Originator: "sip:a@x",
		ChangedBy:  "sip:a@x",
		Changed:    0x6553f100,
	}
	if got, err := announce.DecodeCall(announcement); got != want || err != nil {
		t.Errorf("the announcement reads as %+v, %v", got, err)
	}

	end := unhex(t, "04 1234 006553f13c 0007 7369703a624078"+hexG+hexA)
	want.Emergency, want.Refresh, want.ChangedBy, want.Changed = false, 0, "sip:b@x", 0x6553f13c
	if got, err := announce.DecodeCall(end); got != want || err != nil {
		t.Errorf("the END reads as %+v, %v", got, err)
	}
	if got, err := want.EncodeEnd(); !bytes.Equal(got, end) || err != nil {
		t.Errorf("the END is written as %x, %v", got, err)
	}

	for _, whole := range [][]byte{announcement, end} {
		for length := range whole {
			if _, err := announce.DecodeCall(whole[:length]); !errors.Is(err, announce.ErrMalformed) {
				t.Errorf("%x gives %v", whole[:length], err)
			}
		}
	}
}
