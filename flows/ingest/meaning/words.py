"""The words that exports use for a line's type and for the state of stock.

Each table gives, for a meaning, its words without case, spaces or punctuation. The two-letter
words are the activity codes of EDI 852 (X12 element 859).
"""

from collections.abc import Mapping

# These mean a sale only in a column that is known to give types. Alone, they show nothing.
NEUTRAL = "neutral"
# Stock moved, but the word does not say which way.
MOVEMENT = "movement"

_ON_HAND = "qa qe oh onhand stockonhand endingbalance closingstock"

LINE_TYPES = {
    "sale": "sale sales sold sell qs q1 ts re invoice salesinvoice salesshipment salesreceipt "
    "cashsale possale retailsale payment exchange partiallyrefunded partialrefund partiallypaid "
    "paid completed complete fulfilled shipped delivered",
    NEUTRAL: "order salesorder item product merchandise goods line normal regular standard full "
    "fullprice promo promotion markdown clearance reduced retail wholesale pos till store instore "
    "online web ecommerce clickandcollect clickcollect pickup delivery active inactive "
    "discontinued new open closed ok success successful approved authorized authorised captured "
    "settled posted confirmed processed processing invoiced onhold unfulfilled partial due "
    "partiallyfulfilled dispatched despatched collected cash card debit creditcard debitcard",
    "refunded": "fullyrefunded",
    "return": "return returns returned refund refunds refunded customerreturn salesreturn "
    "salereturn salesreturnreceipt returnreceipt exchangereturn credit creditnote creditmemo "
    "salescreditmemo cashrefund refundreceipt rtn qu q2",
    "discount": "discount coupon markdownallowance priceadjustment priceoverride",
    "stock-in": "transferin xferin tfrin transferreceipt receipt received goodsreceipt goodsin "
    "goodsreceived itemreceipt purchasereceipt stockin stockreceived inbound restock replenishment "
    "positiveadjmt positiveadjustment adjustmentin found output qr",
    "stock-out": "transferout xferout tfrout transfershipment goodsout stockout outbound writeoff "
    "writtenoff damage damaged shrink shrinkage theft loss lost waste scrap negativeadjmt "
    "negativeadjustment adjustmentout returntovendor returntosupplier vendorreturn supplierreturn "
    "rtv purchasereturn purchasereturnshipment consumption sample donation qw",
    "stock-change": "qt",
    MOVEMENT: "transfer transfers stocktransfer directtransfer adjustment adjustments adj "
    "stockadjustment inventoryadjustment correction stocktake recount cyclecount qz",
    "on-hand": _ON_HAND,
    "void": "void voids voided postvoid cancel cancelled canceled cancellation failed declined "
    "expired abandoned deleted trash draft checkoutdraft pendingpayment",
    "ignore": "fee fees shipping postage freight deliveryfee deliverycharge shippingfee service "
    "servicecharge tip gratuity tax vat giftcard giftcardsale giftvoucher tender rounding deposit "
    "comment nosale quote training intransit onorder purchaseorder purchaseinvoice "
    "openingbalance qb qc qd qh qi ql qm qn qo qp qx q3 dg hl ls oq",
}

STOCK_STATES = {
    "on-hand": f"{_ON_HAND} available sellable saleable salable unrestricted unrestricteduse "
    "instock good",
    NEUTRAL: "stock ok active inactive new normal regular clearance discontinued outofstock "
    "lowstock low overstock reorder soldout "
    "onbackorder floor shopfloor salesfloor backroom stockroom display "
    "store warehouse",
    "unavailable": "intransit transit incoming inbound onorder ordered damaged damage defective "
    "faulty broken expired quarantine quarantined blocked restricted qualitycontrol "
    "qualityinspection inspection reserved committed allocated onhold hold unavailable unsellable "
    "unsaleable nonsellable customerdamaged warehousedamaged waste lost returntovendor rtv "
    "qi qp qh qc dg hl",
    "ignore": "sold qs q1 qb qd ql qm qn qo qr qt qu qw qx qz q2 q3",
}


def by_word(table: Mapping[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in table.items() for word in words.split()}
